"""The public functions: sources and options in, a result out. Each imports only what it needs."""
