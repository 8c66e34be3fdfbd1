"""Errors, checks of arguments, URLs, small local files, and what people see."""
