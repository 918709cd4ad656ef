"""Private: the offline HTML pages of a run and of a study."""
