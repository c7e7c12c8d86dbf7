"""Load generation, stored runs, reports and the web console."""
