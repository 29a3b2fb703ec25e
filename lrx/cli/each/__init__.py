"""`lrx fit --each`: one config for many data files, with a folder for each and one table for all."""
