"""The one error that means "the user can fix this"."""


class UserError(Exception):
    """Bad input or a bad setting. The message names the cause and, where there is one, the fix."""


def needs_extra(feature: str, extra: str) -> UserError:
    return UserError(
        f"{feature} needs the '{extra}' extra: run pip install '.[{extra}]' in the checkout"
    )
