package core

import "errors"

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
	ErrWouldBlock  = errors.New("netcode: the call would have to wait")
)

// Why a packet is ignored. They are made once, so that junk makes no garbage.
var (
	errSize     = errors.New("netcode: packet has the wrong size")
	errType     = errors.New("netcode: packet type is not for this side")
	errReplay   = errors.New("netcode: packet is a repeat or too old")
	errProtocol = errors.New("netcode: request is for another version or protocol id")
)
