"""Find the flags of a command, and those that a message names."""

import re

FLAG_PATTERN = re.compile(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*")


def list_flags(command):
    return {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)}
