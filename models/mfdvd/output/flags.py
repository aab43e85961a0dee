"""What each flag of an output message means, for people who have not read the docs."""

FLAG_WORDS = {
    "warming_up": "The data began only a short while ago, so the window is not full yet.",
    "no_reads": "No camera has read a plate in this window.",
    "reads_stopped": "All cameras stopped sending for part of this window.",
    "incomplete": "Some of this window's input was lost.",
    "low_coverage": "Too many cameras are silent to count the traffic.",
    "no_delay": "No congestion data have come for this window.",
    "few_segments": "Too few roads report their congestion.",
    "stale_delay": "The newest congestion data are over 15 minutes old.",
    "no_model": "There is no model for this region and window length.",
    "no_critical_volume": "The model has no critical volume, so there is no ratio.",
    "no_critical_load": "The model gives no saturation. The ratio alone cannot see gridlock.",
    "no_interval": "The model does not say how sure the ratio is.",
    "extrapolated": "The model never saw the tipping point, so the numbers may be far off.",
    "unseen_volume": "There is far more traffic than the model saw. It may be for other cameras.",
    "state_in_doubt": "Input was lost, so the state may be one step worse than shown.",
}
