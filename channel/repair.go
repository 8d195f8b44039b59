package channel

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
)

// Capabilities are what a peer takes beyond the first form of the extended profile.
type Capabilities uint8

// The capabilities.
const (
	// CanNumber says that it takes numbered events, which an [UnreliableCfg] needs.
	CanNumber Capabilities = 1 << iota
	// CanRepair says that it rebuilds lost packets from repair symbols. This package only marks
	// the packets: see [RepairTerms].
	CanRepair
)

// SetCapabilities says what the peer of the next link takes. Call it before [Set.Start].
// At first, and after [Set.StartPlain], that is nothing.
func (s *Set) SetCapabilities(c Capabilities) { s.state.Capabilities = state.Capabilities(c) }

// SetRepair has the packets that carry the channel's new data protected against loss. The setting
// outlives a close and a reset. It needs a peer with [CanNumber] and [CanRepair], as
// [Channel.SetUnreliable] needs the first.
func (c *Channel) SetRepair(on bool) error {
	err := c.inner().SetRepair(on)
	c.inner().Account()
	return err
}

// RepairTerms are what the source that sends repair symbols asks of the channels with repair. It
// finds their packets by [reliability.SendOptions.Repair]. With the zero value those are only watched.
type RepairTerms struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Reserve, if not zero, has each packet marked with a [wire.ItemProtected], and kept that much
	// shorter than a full one.
	Reserve int
	// Wait is how long a piece that an ACK shows lost waits before it is sent again. Meanwhile
	// word of its repair may acknowledge it.
	Wait time.Duration
}

// SetRepairTerms sets those terms.
func (s *Set) SetRepairTerms(terms RepairTerms) { s.state.SetRepairTerms(terms.Reserve, terms.Wait) }
