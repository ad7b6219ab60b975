"""Questions that planners ask about a plan and about uncertainty."""
