"""The checked answer, from many calls of the true g: a pilot, and then fresh samples."""
