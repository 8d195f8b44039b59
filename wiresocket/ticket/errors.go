package ticket

import "fmt"

// An Error says why a ticket fails. Its value is also the Code of the RefusedError that
// [Issuers.Admit] returns, so a client can compare Error(refused.Code) with the constants.
type Error uint64

// The causes. Codes from 0x7400 to 0x74ff are kept for this package.
const (
	ErrMissing     Error = 0x7401 // the hello is empty
	ErrVersion     Error = 0x7402 // the first byte is no version that is known here
	ErrMalformed   Error = 0x7403 // the size or the expiry is out of range
	ErrIssuer      Error = 0x7404 // the issuer is not trusted
	ErrSignature   Error = 0x7405 // the ticket is not as its issuer signed it
	ErrWrongClient Error = 0x7406 // the ticket names another client's key
	ErrWrongServer Error = 0x7407 // the ticket names another key than the one dialled
	ErrExpired     Error = 0x7408 // the server's clock has reached the expiry
)

func (e Error) Error() string {
	switch e {
	case ErrMissing:
		return "ticket: none was presented"
	case ErrVersion:
		return "ticket: unknown version, or not a ticket"
	case ErrMalformed:
		return "ticket: malformed"
	case ErrIssuer:
		return "ticket: the issuer is not trusted"
	case ErrSignature:
		return "ticket: invalid signature"
	case ErrWrongClient:
		return "ticket: issued for another client's key"
	case ErrWrongServer:
		return "ticket: issued for another server's key"
	case ErrExpired:
		return "ticket: expired"
	}
	return fmt.Sprintf("ticket: unknown cause %#x", uint64(e))
}
