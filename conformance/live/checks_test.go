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
	{"low_order_response", "takes low-order keys", "low-order ephemeral"},
	{"first_packet", "waits to be spoken to", "sent nothing"},
	{"handshake", "sets reserved bytes", "reserved bytes"},
	{"handshake", "sets MAC2", "MAC2 is not zero"},
	{"handshake", "spoils MAC1", "MAC1"},
	{"handshake", "never takes a cookie", "another cookie"},
	{"bad_mac1", "skips MAC1", "drew 92 bytes"},
	{"stale_timestamp", "takes old timestamps", "off by -3m10s drew 92 bytes"},
	{"stale_timestamp", "takes future timestamps", "off by 3m10s drew 92 bytes"},
	{"fresh_response", "reuses its ephemeral key", "response 2"},
	{"low_order_init", "takes low-order keys", "low-order ephemeral key drew"},
	{"second_handshake", "allows one session a port", "second init"},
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
	{"duplicate_fragment", "keeps a fragment's last copy", "changed"},
	{"partial_frames", "keeps any number of partial frames", "100 partial frames"},
	{"inconsistent_fragments", "ignores a fragment's index", "were delivered"},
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
	{"small_window", "ignores an open window", "drew 8 frames"},
	{"shut_window", "reads no window as no change", "drew 8 frames"},
	{"ack_delay", "delays ACKs", "delayed by 80 ms"},
	{"close_channel", "ignores a close", "opened again"},
	{"give_up", "never gives up", "still being sent"},
	{"rekey", "never rekeys", "no new init"},
	{"backoff", "never backs off", "did not grow"},
	{"keepalive", "sends no keepalives", "no keepalive"},
	{"fragment_expiry", "keeps partial frames for ever", "was kept"},
	{"kept_alive", "ignores keepalives", "only keepalives"},
	{"high_channels", "drops channel 255", "on channel 255"},
	{"idle_timeout", "never times out", "still echoes"},
	{"fresh_init", "reuses its ephemeral key", "init 2"},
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
			// The steps of a client's handshake build on each other, and its rekey is its second init.
			script := slices.DeleteFunc(v1Checks(kind), func(other check) bool {
				return other.id != c.id && (other.roles != clients || other.slow && c.id != "fresh_init")
			})
			w := newWorld()
			r := w.harnessFor(t, kind, b.flaw, Config{Strict: true, Slow: true})
			defer r.close()
			report, err := r.grade(script)
			require.Error(t, err)
			first := slices.IndexFunc(report.Results, func(r Result) bool { return r.Verdict == Fail })
			require.Equal(t, b.id, report.Results[first].ID)
			assert.Contains(t, report.Results[first].Detail, b.detail)
		})
	}
}

func TestAFlawFailsNoOtherCheck(t *testing.T) {
	for _, b := range breakages {
		c := checks[slices.IndexFunc(checks, func(c check) bool { return c.id == b.id })]
		if !slices.Contains(isolated, b.id) {
			continue
		}
		eachRole(t, b.id+"/", c.roles, func(t *testing.T, kind role) {
			cfg := Config{Strict: true, Slow: c.slow || c.id == "fresh_init"}
			cfg.Match = func(id string) bool { return id != "lossy_stream" && id != "garbage" } // half of a run's CPU
			report, _ := newWorld().grade(t, kind, b.flaw, cfg)
			failed := slices.DeleteFunc(report.Results, func(r Result) bool { return r.Verdict == Pass })
			require.Len(t, failed, 1)
			assert.Equal(t, b.id, failed[0].ID)
			assert.Zero(t, report.NotRun)
		})
	}
}

// isolated are the checks that depend on nothing else which their flaw breaks.
var isolated = []string{
	"low_order_response", "fresh_response", "low_order_init", "second_handshake", "duplicate_fragment", "partial_frames",
	"inconsistent_fragments", "small_window", "shut_window", "ack_delay", "close_channel", "give_up", "rekey", "backoff",
	"keepalive", "fragment_expiry", "kept_alive", "high_channels", "idle_timeout", "fresh_init",
}

func TestAServerThatDropsChannelsAboveNineFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := newWorld().grade(t, servers, "drops channels above 9", Config{Match: func(id string) bool { return id == "high_channels" }})
		require.ErrorContains(t, err, "on channel 10,")
	})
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
