"""What both kinds of decision share: the options, the profile, costs, radio and geometry."""
