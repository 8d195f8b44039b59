package core

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// This file is the one place where a feature of the extended profile is registered: its bit
// in the features parameter, its items, and how to make its state.

// Features is a set of what both ends of a connection can do. Its low 31 bits are those of
// the features parameter.
type Features uint32

// FeatureExtended is the extended profile itself, which the handshake negotiates.
const FeatureExtended Features = 1 << 31

// A feature is a part of the extended profile with items, timers and state of its own. As a
// source of the engine it writes its items and runs its timers. It is made when first needed,
// so a connection pays nothing for a feature that it does not use.
type feature interface {
	reliability.Source
	// receive takes in one of its items. An error is dealt with as [channel.Set.Receive]'s is.
	receive(now time.Duration, a *arrival, it *wire.Item) error
}

type featureID uint8

const (
	attachFeature featureID = iota
	validationFeature
	rekeyFeature
	ecnFeature
	streamsFeature
	repairFeature
	admissionFeature
	numFeatures
)

// featureTable describes each feature.
var featureTable = [numFeatures]struct {
	bit   Features // that it needs, if it is negotiated
	items []wire.ItemKind
	make  func(*Conn) feature
	data  bool // it takes all the room that it finds, so it fills packets after the channels
}{
	attachFeature:     {make: newAttacher}, // the server reads an attach before it has a connection
	validationFeature: {make: newValidator, items: []wire.ItemKind{wire.ItemChallenge, wire.ItemProof}},
	rekeyFeature:      {make: newRekeyRequester, items: []wire.ItemKind{wire.ItemRekey}},
	ecnFeature:        {make: newECNCounter, items: []wire.ItemKind{wire.ItemECN}, bit: FeatureECN},
	streamsFeature:    {make: newStreamCarrier, items: streamItems, bit: FeatureStreams, data: true},
	repairFeature:     {make: newRepairer, items: []wire.ItemKind{wire.ItemProtected, wire.ItemRepair, wire.ItemRepaired}, bit: FeatureRepair},
	admissionFeature:  {make: newAdmission, items: []wire.ItemKind{wire.ItemHello, wire.ItemWelcome}, bit: FeatureAdmission, data: true},
}

// extensions returns the parameters that state our features.
func (s *Settings) extensions(server bool) wire.Extensions {
	offered := FeatureRealTime // it is the channels' own
	for _, f := range featureTable {
		offered |= f.bit
	}
	if server && s.AdmitTimeout == 0 {
		offered &^= FeatureAdmission
	}
	e := wire.Extensions{Features: uint32(offered), PacketCeiling: uint32(s.PacketCeiling)}
	if s.MaxStreams != channel.DefaultMaxStreams {
		e.MaxStreams = uint32(s.MaxStreams)
	}
	return e
}

// sharedFeatures returns what both ends of a connection in the extended profile have.
func (c *Conn) sharedFeatures(peer *wire.Extensions) Features {
	return Features(c.cfg.extensions(c.member != nil).Features&peer.Features) | FeatureExtended
}

// A startedFeature is an entry in a list, so that a row of the table costs nothing until it is used.
type startedFeature struct {
	feature feature
	id      featureID
	next    *startedFeature
}

// started returns a feature if it has been made, or nil.
func (p *extendedProfile) started(id featureID) feature {
	for s := p.features; s != nil; s = s.next {
		if s.id == id {
			return s.feature
		}
	}
	return nil
}

// feature returns a feature, making it if need be.
func (p *extendedProfile) feature(id featureID) feature {
	f := p.started(id)
	if f != nil {
		return f
	}
	f = featureTable[id].make(p.conn)
	p.features = &startedFeature{feature: f, id: id, next: p.features}
	if featureTable[id].data {
		p.conn.engine.Attach(f)
	} else {
		p.conn.engine.Packetizer().AttachFirst(f)
	}
	return f
}

// isChannels reports whether an item belongs to a channel.
func isChannels(kind wire.ItemKind) bool {
	return kind == wire.ItemPiece || kind == wire.ItemEvents || kind == wire.ItemCredit || kind >= wire.ItemNumbered && kind <= wire.ItemReceipts
}

// passesAdmission reports whether an item is taken in before the client has been admitted.
func passesAdmission(kind wire.ItemKind) bool {
	switch kind {
	case wire.ItemPing, wire.ItemAttach, wire.ItemRekey, wire.ItemChallenge, wire.ItemProof, wire.ItemECN, wire.ItemHello, wire.ItemWelcome:
		return true
	default:
		return false
	}
}

// receiveItem passes an item to the channels, or to the feature that it belongs to.
func (p *extendedProfile) receiveItem(now time.Duration, a *arrival, it *wire.Item) error {
	if p.held != nil && !passesAdmission(it.Kind) {
		return channel.ErrRefused
	}
	if isChannels(it.Kind) {
		return p.conn.Channels.Receive(it)
	}
	for id := range numFeatures {
		f := &featureTable[id]
		if slices.Contains(f.items, it.Kind) && f.bit&^p.conn.features == 0 {
			return p.feature(id).receive(now, a, it)
		}
	}
	return nil
}

// untracked is the part of a source that has its own way of repeating what is lost.
type untracked struct{}

func (untracked) Acked(reliability.Ref) {}
func (untracked) Lost(reliability.Ref)  {}

// addItem adds an ack-eliciting item, and reports whether it had room. An item that is not
// due rides along if the packet is sent for another reason.
func addItem(b *reliability.Builder, it *wire.Item, due bool) bool {
	before := len(b.Bytes())
	if !channel.AppendItem(b, it) {
		return false
	}
	if !due {
		b.Optional += len(b.Bytes()) - before
	}
	b.Options.AckEliciting = true
	return true
}

// controlIf returns the class of a feature that may have an item due.
func controlIf(due bool) reliability.Class {
	if due {
		return reliability.ClassControl
	}
	return reliability.ClassNone
}
