"""`python -m bayes_mice` is the `bayes-mice` command."""

from bayes_mice.cli import main

if __name__ == "__main__":
    main()
