package live

// ServerChecks returns the ids from which [Config.Match] picks for [GradeServer].
func ServerChecks() []string { return checkIDs(servers) }

// ClientChecks returns the ids from which [Config.Match] picks for [GradeClient].
func ClientChecks() []string { return checkIDs(clients) }

func checkIDs(peer role) []string {
	var ids []string
	for _, c := range checksOf(peer) {
		ids = append(ids, c.id)
	}
	return ids
}
