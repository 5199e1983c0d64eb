"""From detections in single epochs to alarms, their rate, and what they caught. See docs/auditing.md."""
