package network

import (
	"encoding/hex"
	"fmt"

	"github.com/btcsuite/btcd/chaincfg/v2"
)

// CustomSignetPrefix begins the name of a private signet. Its challenge script
// follows in hexadecimal.
const CustomSignetPrefix = "signet-"

// maxChallenge keeps the network's name short enough to name a folder.
const maxChallenge = 120

// CustomSignet returns the parameters of the signet with a challenge script,
// given as in Bitcoin Core's signetchallenge setting (BIP325).
func CustomSignet(challenge string) (*chaincfg.Params, error) {
	script, err := hex.DecodeString(challenge)
	if err != nil || len(script) == 0 || len(script) > maxChallenge {
		return nil, fmt.Errorf("a private signet is named %sCHALLENGE, "+
			"with a challenge script of 1 to %d bytes in hexadecimal", CustomSignetPrefix, maxChallenge)
	}
	params := chaincfg.CustomSignetParams(script, nil)
	if params.Net == chaincfg.SigNetParams.Net {
		return &chaincfg.SigNetParams, nil
	}
	params.Name = CustomSignetPrefix + hex.EncodeToString(script)
	return &params, nil
}
