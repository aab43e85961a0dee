"""What the user chooses: settings, secrets, calendars, and how input is to be read."""
