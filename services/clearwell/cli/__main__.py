"""Lets `clearwell up` start its services with the interpreter that it runs in."""

from clearwell.cli.main import main

if __name__ == "__main__":
    main()
