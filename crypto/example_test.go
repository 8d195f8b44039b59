package crypto_test

import (
	"fmt"
	"log"

	"github.com/wiresocket-go/stack/crypto"
)

// Two parties agree on a key and pass one message under it.
func Example() {
	alice, err := crypto.GenerateKey(nil)
	if err != nil {
		log.Fatal(err)
	}
	bob, err := crypto.GenerateKey(nil)
	if err != nil {
		log.Fatal(err)
	}
	agree := func(own crypto.PrivateKey, peer crypto.PublicKey) *crypto.AEAD {
		shared, err := own.DH(peer)
		if err != nil {
			log.Fatal(err)
		}
		aliceToBob, _ := crypto.KDF2(crypto.Hash([]byte("example")), shared[:])
		return crypto.NewAEAD(crypto.ChaCha20Poly1305, aliceToBob)
	}

	sealed := agree(alice, bob.Public()).Seal(nil, 0, []byte("hello"), nil)
	plaintext, err := agree(bob, alice.Public()).Open(nil, 0, sealed, nil)
	fmt.Println(string(plaintext), err)
	// Output: hello <nil>
}

func ExampleParsePrivateKey() {
	key, err := crypto.ParsePrivateKey("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(key)
	fmt.Println(key.Public())
	// Output:
	// PrivateKey(hidden)
	// hSDwCYkwp1R0i33ctD73Wg2_Og0mOBr066SpjqqbTmo
}
