"""Problems drawn at random with known truth, and the public recordings: how often is sparsetap right, and at what cost?

Every seed gives another problem, so a rule that is made for one case gains nothing here.
"""
