"""`nlosync` and `python -m nlosync`."""


def main() -> int:
    try:
        from .testbed.cli import main as command  # slow enough to be interrupted

        return command()
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    raise SystemExit(main())
