"""`python -m eb_jax` is the `eb-jax` command."""

from eb_jax.cli import main

if __name__ == "__main__":
    main()
