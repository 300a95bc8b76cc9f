"""The state of earlier formats, and its way into today's."""
