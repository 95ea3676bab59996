"""Files are written whole or not at all, with the permissions that any new file gets."""

import os

import pytest

from lepisme.errors import InputError
from lepisme.formats.files import write_file

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")


def test_a_new_file_is_drafted_in_its_own_folder_as_an_ordinary_file(tmp_path):
    """On Windows a file inherits who may read it from the folder in which it is made."""
    drafts = []

    def content():
        drafts.extend(path.stat() for path in tmp_path.iterdir())
        yield b"text"

    write_file(tmp_path / "new", content(), ())
    assert [draft.st_ino for draft in drafts] == [(tmp_path / "new").stat().st_ino]
    (tmp_path / "plain").touch()
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode


@posix
def test_a_link_is_followed_and_a_private_file_is_private_throughout(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)

    def content():
        assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}
        yield b"text"

    write_file(link, content(), ())
    assert link.is_symlink() and target.read_bytes() == b"text"
    assert target.stat().st_mode & 0o777 == 0o600


def test_a_failure_leaves_the_earlier_file_and_no_draft(tmp_path):
    def content():
        yield b"half"
        raise OSError(28, "No space left on device")

    (file := tmp_path / "file").write_bytes(b"earlier")
    with pytest.raises(InputError, match="No space left"):
        write_file(file, content(), ())
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == b"earlier"
