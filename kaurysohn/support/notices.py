"""Where the library says what it guessed or left out. The command line prints all of it."""

import logging

log = logging.getLogger("kaurysohn")
