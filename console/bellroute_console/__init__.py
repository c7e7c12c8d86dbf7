"""The live console: a web page that starts runs on one stack and shows them as they go."""
