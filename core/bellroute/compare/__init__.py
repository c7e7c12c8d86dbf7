"""The one way to tune policies, choose among them, blend two, judge them and give a verdict."""
