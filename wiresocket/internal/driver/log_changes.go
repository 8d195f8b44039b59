package driver

import (
	"log/slog"

	"github.com/wiresocket-go/stack/channel"
)

// loggedState is what the log last heard of a connection.
type loggedState struct {
	resets, rekeys, moves uint32
	interrupted           bool
}

// logChanges logs what has happened to the connection since the last call.
func (c *Conn) logChanges() {
	if !c.Core.Connected() {
		// A session that has served a rekey ends as closed.
		if err := c.Core.Err(); err != nil && !c.ended && !c.dialled() && err != channel.ErrClosed { //nolint:errorlint // this very value
			c.cfg.Log.refused(notOpened(err), c.Core.Peer(), c.Core.RemoteAddr(), err)
		}
		return
	}
	if !c.opened {
		c.opened = true
		c.log(slog.LevelInfo, "connection opened", slog.String("profile", c.Profile()))
	}
	status, counts := c.Core.Status(), c.Core.Counts()
	state := loggedState{resets: uint32(status.Resets), rekeys: counts.Rekeys, moves: counts.Moves, interrupted: status.Interrupted}
	if state != c.logged {
		c.logState(state)
		c.logged = state
	}
	if err := c.Core.Err(); err != nil && !c.ended {
		c.log(slog.LevelInfo, "connection closed", reason(endReason(err)))
	}
}

func endReason(err error) string {
	if err == channel.ErrClosed { //nolint:errorlint // this very value, whose text does not say who closed
		return "closed by this end"
	}
	return err.Error()
}

func (c *Conn) logState(state loggedState) {
	rekeyed := state.rekeys != c.logged.rekeys
	if rekeyed {
		c.log(slog.LevelDebug, "connection rekeyed", reason(c.rekeyReason()))
	}
	if state.moves != c.logged.moves {
		c.logMove(rekeyed)
	}
	switch {
	case state.resets != c.logged.resets:
		c.log(slog.LevelWarn, "connection reset", reason(c.resetReason(rekeyed)))
	case state.interrupted && !c.logged.interrupted:
		c.log(slog.LevelWarn, "connection interrupted")
	case !state.interrupted && c.logged.interrupted:
		c.log(slog.LevelInfo, "connection resumed")
	}
}

func (c *Conn) rekeyReason() string {
	switch {
	case !c.dialled():
		return "the client made a new handshake"
	case c.logged.interrupted:
		return "the server had stopped answering"
	default:
		return "the keys of one end were due"
	}
}

func (c *Conn) resetReason(rekeyed bool) string {
	if err := c.Core.ResetCause(); err != nil && !rekeyed {
		return err.Error()
	}
	return "plain v1 needs a new connection for new keys"
}

func (c *Conn) logMove(rekeyed bool) {
	const msg = "peer moved"
	switch previous, ok := c.Core.PreviousAddr(); {
	case ok:
		c.log(slog.LevelDebug, msg, reason("its packets came from a new address"), slog.String("from", previous.String()))
	case rekeyed:
		c.log(slog.LevelDebug, msg, reason("it made a handshake at another address"))
	default:
		c.log(slog.LevelDebug, msg, reason("the address before this one was not validated"))
	}
}

func (c *Conn) log(level slog.Level, msg string, attrs ...slog.Attr) {
	c.cfg.Log.log(level, msg, append(attrs, slog.String("peer", c.Core.Peer().String()), slog.String("addr", c.Core.RemoteAddr().String()))...)
}

func reason(text string) slog.Attr { return slog.String("reason", text) }
