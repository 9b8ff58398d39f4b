"""Where a departure is, and since when. Incidents and `explain` both ask this."""
