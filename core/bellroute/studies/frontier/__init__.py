"""Wait against throughput, for every class of strategy and every rival."""
