package core

import (
	"errors"

	"github.com/wiresocket-go/stack/batchio/drive"
)

// Why a connection failed or ended. The first six go with the error states of a
// [Client]. One that was ended from this side reports [net.ErrClosed].
var (
	ErrTokenExpired    = errors.New("netcode: connect token expired")
	ErrInvalidToken    = errors.New("netcode: invalid connect token")
	ErrTimeout         = errors.New("netcode: connection timed out")
	ErrResponseTimeout = errors.New("netcode: no answer to the challenge response")
	ErrRequestTimeout  = errors.New("netcode: no answer to the connection request")
	ErrDenied          = errors.New("netcode: connection denied")
	ErrDisconnected    = errors.New("netcode: disconnected by the peer")
)

// Why one call failed, leaving the connection as it was.
var (
	ErrPayloadSize = errors.New("netcode: a payload must have 1 to 1200 bytes")
	ErrWouldBlock  = drive.ErrWouldBlock
)

// Why a packet is ignored. They are made once, so that junk makes no garbage.
var (
	errSize        = errors.New("netcode: packet has the wrong size")
	errType        = errors.New("netcode: packet type is not expected here")
	errReplay      = errors.New("netcode: packet is a repeat or too old")
	errProtocol    = errors.New("netcode: request is for another version or protocol id")
	errForged      = errors.New("netcode: connect token was not sealed with this server's key")
	errWrongServer = errors.New("netcode: connect token lists none of this server's addresses")
	errIDInUse     = errors.New("netcode: client id is already connected")
	errTokenUsed   = errors.New("netcode: connect token is spent, or came from another address before")
	errHistoryFull = errors.New("netcode: too many unexpired tokens to remember another")
	errBusy        = errors.New("netcode: too many handshakes or unsent packets")
	errStranger    = errors.New("netcode: sender has no connection and no handshake")
	errChallenge   = errors.New("netcode: challenge token was not issued to this client")
)
