"""The public functions as Python users meet them: their errors and warnings name keywords, and not flags."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from lepisme.spelling import Keywords, Spelling, respelling, respelt


def for_python(job: Callable[..., Any]) -> Callable[..., Any]:
    """What `lepisme` exports in place of a job. The command line, and other jobs, call the job itself."""
    public = spelt(job, Keywords())
    public.__module__ = "lepisme"  # where `pickle` will find it
    return public


def spelt(job: Callable[..., Any], spelling: Spelling) -> Callable[..., Any]:
    """A job whose errors, and whose result's messages, are in some spelling."""

    @wraps(job)
    def run(*arguments: Any, **keywords: Any) -> Any:
        with respelling(spelling):
            result = job(*arguments, **keywords)
        if hasattr(result, "_respelt"):
            return result._respelt(spelling)
        if isinstance(result, tuple):  # of warnings, from `convert`
            return tuple(respelt(item, spelling) if isinstance(item, str) else item for item in result)
        return result

    return run
