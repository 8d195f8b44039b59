package conformance

import (
	"github.com/wiresocket-go/stack/crypto"
)

type keyTextAnswer struct {
	Valid  bool      `json:"valid"`
	Public hexAnswer `json:"public,omitempty"`
	Secret hexAnswer `json:"secret,omitempty"`
	Text   string    `json:"text,omitempty"`
}

func answerKeyText(c struct {
	Role string `vector:"role"`
	Text string `vector:"text"`
}) (keyTextAnswer, error) {
	switch c.Role {
	case "public":
		var key crypto.PublicKey
		if key.UnmarshalText([]byte(c.Text)) != nil {
			return keyTextAnswer{}, nil
		}
		text, err := key.MarshalText()
		return keyTextAnswer{Valid: true, Public: key[:], Text: string(text)}, err
	case "private":
		var key crypto.PrivateKey
		if key.UnmarshalText([]byte(c.Text)) != nil {
			return keyTextAnswer{}, nil
		}
		public := key.Public()
		return keyTextAnswer{Valid: true, Public: public[:], Text: key.Reveal()}, nil
	case "preshared":
		var key crypto.PresharedKey
		if key.UnmarshalText([]byte(c.Text)) != nil {
			return keyTextAnswer{}, nil
		}
		secret := key.Key()
		return keyTextAnswer{Valid: true, Secret: secret[:], Text: key.Reveal()}, nil
	}
	return keyTextAnswer{}, equal("role", c.Role, "public, private or preshared")
}

type publicKeyAnswer struct {
	Canonical hexAnswer `json:"canonical"`
	LowOrder  bool      `json:"low_order"`
}

func answerPublicKey(c struct {
	Key crypto.PublicKey `vector:"key"`
}) (publicKeyAnswer, error) {
	canonical := c.Key.Canonical()
	return publicKeyAnswer{Canonical: canonical[:], LowOrder: c.Key.IsLowOrder()}, nil
}

type openAnswer struct {
	Plaintext hexAnswer `json:"plaintext"`
}

func answerAEADOpen(c struct {
	Cipher cipherField
	Key    crypto.Key   `vector:"key"`
	Nonce  crypto.Nonce `vector:"nonce"`
	AD     []byte       `vector:"aad"`
	Sealed []byte       `vector:"sealed"`
}) (openAnswer, error) {
	if _, err := c.Cipher.config(); err != nil {
		return openAnswer{}, err
	}
	plaintext, refusal := crypto.NewAEAD(c.Cipher.Cipher, c.Key).OpenNonce([]byte{}, c.Nonce, c.Sealed, c.AD)
	if refusal != nil {
		return openAnswer{}, nil
	}
	sealed := crypto.NewAEAD(c.Cipher.Cipher, c.Key).SealNonce(nil, c.Nonce, plaintext, c.AD)
	return openAnswer{Plaintext: plaintext}, equalBytes("sealed", sealed, c.Sealed)
}
