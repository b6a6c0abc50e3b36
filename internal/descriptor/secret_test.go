package descriptor

import (
	"bytes"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/address/v2/base58"
	"github.com/stretchr/testify/require"
)

func TestItemSecretsAreNeverEchoed(t *testing.T) {
	spell := itemSpeller(t)
	scalar := bytes.Repeat([]byte{0x5a}, 32)
	for _, secret := range []string{
		itemPrivateKey(t, 1).String(),
		base58.CheckEncode(scalar, 0x80), base58.CheckEncode(append(scalar, 1), 0x80),
		base58.CheckEncode(scalar, 0xef), base58.CheckEncode(append(scalar, 1), 0xef),
		"legal winner thank year wave sausage worth useful legal winner thank yellow",
		"1. legal 2. winner 3. thank 4. year 5. wave 6. sausage 7. worth 8. useful 9. legal 10. winner 11. thank 12. yellow",
	} {
		for n, place := range []string{
			"@", "wpkh(@)", "wpkh(@/0/*)#aaaaaaaa", "wpkh(@", "@($KEY)", "addr(@)", "raw(@)", "wpkh($KEY)#@", "wpkh($KEY) @",
			"wpkh([@]$KEY)", "wpkh($TPUB/@)", "multi(@,$KEY)", "wsh(multi(1,$KEY,@))", "bitcoin:@",
			"bitcoin:$SEGWIT?label=@", "$SEGWIT @",
			"wsh(and_v(v:pk(@),older(1)))", "wsh(or_d(pk($KEY),@))", "wsh(@:pk($KEY))", "wsh(sha256(@))", "wpkh($KEY)?bh=@",
		} {
			parse := func(text string) error {
				_, _, err := Parse(strings.Replace(spell(place), "@", text, 1), itemNet)
				return err
			}
			require.ErrorIs(t, parse(secret), ErrSecret, place)
			for cut := 1 + n%7; cut < len(secret); cut += 7 {
				for _, damaged := range []string{secret[cut:], secret[:cut], secret[:cut] + "0" + secret[cut+1:]} {
					if err := parse(damaged); err != nil {
						for i := 0; i+8 <= len(secret); i++ {
							if strings.Contains(err.Error(), secret[i:i+8]) {
								t.Fatalf("%s echoes %s: %v", place, damaged, err)
							}
						}
					}
				}
			}
		}
	}
}
