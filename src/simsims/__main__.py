"""`python -m simsims`, which is also how torchrun starts it."""

from simsims.commands.main import main

if __name__ == "__main__":
    main()
