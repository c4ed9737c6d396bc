"""The `outage` study: losing the grid or a line without warning."""
