"""The part of one worker at a time that turns notices into incidents."""
