"""From tables to an instance. Every way of making an instance from outside data passes through here."""
