"""Users' files: traces, drive logs, sites and scenarios in; tables out."""
