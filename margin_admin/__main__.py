"""`python -m margin_admin` is the `margin-admin` command."""

from margin_admin.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
