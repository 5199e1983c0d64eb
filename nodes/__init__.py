"""All that runs on a sensor."""
