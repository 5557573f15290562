"""The stages of a plan. Each solves a problem through an inner method that is given an easier one."""
