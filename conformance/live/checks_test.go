package live

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A breakage is a flaw of the test's peer, and what a check must say of it.
type breakage struct {
	id, flaw, detail string
}

var breakages = []breakage{
	{"init_format", "sets reserved bytes", "reserved bytes"},
	{"init_format", "sets MAC2", "MAC2 is not zero"},
	{"init_format", "spoils MAC1", "148 bytes of type 1: handshake: bad MAC1"},
	{"init_timestamp", "has a slow clock", "180 s"},
	{"init_retry", "retries after 5 s", "not followed by another"},
	{"cookie_retry", "ignores cookies", "no init with a valid MAC2"},
	{"forged_response", "skips the response's tag", "tag is wrong"},
	{"first_packet", "waits to be spoken to", "sent nothing"},
	{"handshake", "sets reserved bytes", "reserved bytes"},
	{"handshake", "sets MAC2", "MAC2 is not zero"},
	{"handshake", "spoils MAC1", "MAC1"},
	{"handshake", "never takes a cookie", "another cookie"},
	{"bad_mac1", "skips MAC1", "drew 92 bytes"},
	{"stale_timestamp", "takes old timestamps", "off by -3m10s drew 92 bytes"},
	{"stale_timestamp", "takes future timestamps", "off by 3m10s drew 92 bytes"},
	{"top_bit_ephemeral", "refuses the top bit", "no answer"},
	{"init_repeat", "answers an init once", "drew nothing"},
	{"init_repeat", "forgets inits", "not the first response"},
	{"init_replay", "forgets inits", "second session"},
	{"amplification", "responds twice", "of 148 bytes, drew 184"},
	{"amplification", "answers strangers", "data for no session"},
	{"replay_no_redirect", "follows anyone", "from another port drew"},
	{"roaming", "never roams", "none was echoed"},
	{"echo", "drops empty events", "0 events came back"},
	{"echo", "echoes unsequenced", "not sequenced"},
	{"echo", "floods", "floods"},
	{"coalesced", "reads one event a frame", "want 20"},
	{"unknown_fields", "refuses unknown fields", "among unknown fields"},
	{"fragments", "joins fragments as they come", "shuffled fragments"},
	{"replay", "takes replays", "delivered again"},
	{"replay_window", "has a narrow replay window", "4095 behind"},
	{"replay_window", "has a wide replay window", "4096 behind"},
	{"retyped_keepalive", "takes a replayed Disconnect", "replayed as a Disconnect"},
	{"garbage", "dies of a short packet", "after the garbage"},
	{"garbage", "counts forgeries", "after the garbage"},
	{"reliable_reorder", "delivers out of order", "before frame 1"},
	{"reliable_reorder", "keeps nothing out of order", "frame 3 drew AckSeq 1 with bitmap 0b0"},
	{"reliable_duplicate", "delivers duplicates", "delivered again"},
	{"reliable_duplicate", "does not acknowledge duplicates", "no ACK"},
	{"two_gaps", "does not shift its bitmap", "frame 1 drew AckSeq 3"},
	{"far_ahead", "wraps far frames", "more than 64 ahead"},
	{"retransmit", "never resends", "not sent again"},
	{"retransmit", "resends other events", "other events"},
	{"bogus_ack", "believes any ACK", "never resent"},
	{"lossy_stream", "reads the bitmap one bit low", "echoes stopped"},
	{"disconnect", "takes a forged Disconnect", "after a forged Disconnect"},
	{"disconnect", "ignores Disconnect", "still echoes"},
}

func TestEveryCheckHasABrokenPeer(t *testing.T) {
	var ids, broken []string
	for _, c := range checks {
		ids = append(ids, c.id)
	}
	for _, b := range breakages {
		broken = append(broken, b.id)
	}
	assert.Equal(t, ids, slices.Compact(broken))
}

func TestEachCheckFailsItsBrokenPeer(t *testing.T) {
	for _, b := range breakages {
		c := checks[slices.IndexFunc(checks, func(c check) bool { return c.id == b.id })]
		eachRole(t, b.id+"/"+b.flaw+"/", c.roles, func(t *testing.T, kind role) {
			// The steps of a client's handshake build on each other.
			script := slices.DeleteFunc(v1Checks(kind), func(other check) bool { return other.id != c.id && other.roles != clients })
			w := newWorld()
			r := w.harnessFor(t, kind, b.flaw, Config{Strict: true})
			defer r.close()
			report, err := r.grade(script)
			require.Error(t, err)
			first := slices.IndexFunc(report.Results, func(r Result) bool { return r.Verdict == Fail })
			require.Equal(t, b.id, report.Results[first].ID)
			assert.Contains(t, report.Results[first].Detail, b.detail)
		})
	}
}

func eachRole(t *testing.T, prefix string, roles role, f func(*testing.T, role)) {
	for name, kind := range map[string]role{"server": servers, "client": clients} {
		if roles&kind != 0 {
			t.Run(prefix+name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { f(t, kind) }) })
		}
	}
}

func TestTheManualListsEveryCheck(t *testing.T) {
	page, err := os.ReadFile("../../docs/conformance.md")
	require.NoError(t, err)
	var want []string
	for _, c := range checks {
		level := map[bool]string{required: "required", advice: "advice"}[c.advice]
		roles := map[role]string{servers: "server", clients: "client", both: "both"}[c.roles]
		want = append(want, fmt.Sprintf("| `%s` | §%s | %s | %s |", c.id, c.section, level, roles))
	}
	assert.Equal(t, want, regexp.MustCompile("(?m)^\\| `\\w+` \\| §[^|]*\\|[^|]*\\|[^|]*\\|").FindAllString(string(page), -1))
}
