package wiresocket

// CipherMode says how an end chooses the cipher of its packets. [Stats] names the one in use.
type CipherMode uint8

// The modes.
const (
	// CipherAuto uses AES-256-GCM if both ends have it in hardware, and else ChaCha20-Poly1305.
	CipherAuto CipherMode = iota
	// CipherChaCha20Poly1305 uses no other. Every peer has it, unless that one forces AES-256-GCM.
	CipherChaCha20Poly1305
	// CipherAES256GCM uses no other, even without hardware. A peer that does not offer it gets no connection.
	CipherAES256GCM
)

// offersAES reports whether an end is willing to use AES-256-GCM, given whether it has that in hardware.
func (cfg *DialConfig) offersAES(hardware bool) bool {
	return cfg.AES || cfg.Cipher == CipherAES256GCM || cfg.Cipher == CipherAuto && hardware
}
