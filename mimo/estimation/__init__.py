"""Learning a channel from pilots: the schedule of training, estimators and trackers."""
