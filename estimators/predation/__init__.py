"""Virtual population analysis, of one species or of several that eat one another.

`vpa_kernel` says what the marks [seen] and [ours] mean in these modules.
"""
