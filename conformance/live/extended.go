package live

// extendedChecks grade the extended profile. They run after the checks of v1.
var extendedChecks = []check{}
