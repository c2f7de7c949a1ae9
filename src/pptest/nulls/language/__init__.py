"""The hypothesis language. Text is parsed by a grammar and never run as code."""
