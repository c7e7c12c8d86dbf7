"""An experiment: its options, its requests, and the policies that are to run on them."""
