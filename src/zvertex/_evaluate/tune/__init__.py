"""Search for the settings that agree best with truth."""
