"""What eb_jax raises and warns."""


class InputError(ValueError):
    """An argument, setting or file cannot be used; the message names the cause."""


class ConvergenceWarning(UserWarning):
    """A fit missed its tolerance or its diagnostics; the message says what to change."""
