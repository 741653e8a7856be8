"""`python -m pyfreq`."""

from pyfreq.cli import main

if __name__ == "__main__":
    main()
