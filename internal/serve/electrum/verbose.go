package electrum

import (
	"bytes"
	"strconv"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spvnode/spvnode/wallet"
)

// A verboseTx is a transaction as Bitcoin Core's getrawtransaction describes it.
type verboseTx struct {
	TxID     hash            `json:"txid"`
	Hash     hash            `json:"hash"`
	Version  uint32          `json:"version"`
	Size     int             `json:"size"`
	VSize    int             `json:"vsize"`
	Weight   int             `json:"weight"`
	LockTime uint32          `json:"locktime"`
	Inputs   []verboseInput  `json:"vin"`
	Outputs  []verboseOutput `json:"vout"`
	Hex      hexBytes        `json:"hex"`

	Block         hash  `json:"blockhash,omitzero"`
	Confirmations int32 `json:"confirmations,omitzero"`
	Time          int64 `json:"time,omitzero"`
	BlockTime     int64 `json:"blocktime,omitzero"`
}

type verboseInput struct {
	Coinbase hexBytes       `json:"coinbase,omitempty"`
	TxID     *hash          `json:"txid,omitempty"`
	Index    *uint32        `json:"vout,omitempty"`
	Script   *verboseScript `json:"scriptSig,omitempty"`
	Witness  []hexBytes     `json:"txinwitness,omitempty"`
	Sequence uint32         `json:"sequence"`
}

type verboseOutput struct {
	Value  bitcoins      `json:"value"`
	Index  int           `json:"n"`
	Script verboseScript `json:"scriptPubKey"`
}

type verboseScript struct {
	Asm     string   `json:"asm"`
	Hex     hexBytes `json:"hex"`
	Type    string   `json:"type,omitempty"`
	Address string   `json:"address,omitempty"`
}

// bitcoins is an amount in satoshis that is written in BTC, with eight decimals.
type bitcoins int64

func (b bitcoins) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, btcutil.Amount(b).ToBTC(), 'f', 8, 64), nil
}

func serialize(tx *wire.MsgTx) hexBytes {
	raw := bytes.NewBuffer(make([]byte, 0, tx.SerializeSize()))
	_ = tx.Serialize(raw) // a buffer does not fail
	return raw.Bytes()
}

func describeTx(tx Tx, tip int32, net *chaincfg.Params) verboseTx {
	msg := tx.Msg
	raw := serialize(msg)
	weight := int(blockchain.GetTransactionWeight(btcutil.NewTx(msg)))
	v := verboseTx{
		TxID:     hash(tx.ID),
		Hash:     hash(msg.WitnessHash()),
		Version:  uint32(msg.Version),
		Size:     len(raw),
		VSize:    (weight + blockchain.WitnessScaleFactor - 1) / blockchain.WitnessScaleFactor,
		Weight:   weight,
		LockTime: msg.LockTime,
		Inputs:   make([]verboseInput, len(msg.TxIn)),
		Outputs:  make([]verboseOutput, len(msg.TxOut)),
		Hex:      raw,
	}
	for i, in := range msg.TxIn {
		v.Inputs[i] = describeInput(in, blockchain.IsCoinBaseTx(msg))
	}
	for i, out := range msg.TxOut {
		script := describeScript(out.PkScript)
		script.Type = scriptType(out.PkScript)
		script.Address = wallet.Address(out.PkScript, net)
		v.Outputs[i] = verboseOutput{Value: bitcoins(out.Value), Index: i, Script: script}
	}
	if b := tx.Block; b != nil {
		v.Block = hash(b.Hash)
		v.Confirmations = tip - b.Height + 1
		v.Time = b.Time
		v.BlockTime = b.Time
	}
	return v
}

func describeInput(in *wire.TxIn, coinbase bool) verboseInput {
	v := verboseInput{Sequence: in.Sequence}
	for _, item := range in.Witness {
		v.Witness = append(v.Witness, item)
	}
	if coinbase {
		v.Coinbase = in.SignatureScript
	} else {
		v.TxID = new(hash(in.PreviousOutPoint.Hash))
		v.Index = new(in.PreviousOutPoint.Index)
		v.Script = new(describeScript(in.SignatureScript))
	}
	return v
}

func describeScript(script []byte) verboseScript {
	asm, _ := txscript.DisasmString(script) // it ends in "[error]" where the script is cut short, as Core's does
	return verboseScript{Asm: asm, Hex: script}
}

// scriptType returns Core's name for a kind of output. btcd's differs where its
// own relay rules do.
func scriptType(script []byte) string {
	class := txscript.GetScriptClass(script)
	switch {
	case txscript.IsPayToAnchorScript(script):
		return "anchor"
	case class != txscript.NonStandardTy:
		return class.String()
	case len(script) > 0 && script[0] == txscript.OP_RETURN && txscript.IsPushOnlyScript(script[1:]):
		return txscript.NullDataTy.String()
	case txscript.IsWitnessProgram(script) && script[0] != txscript.OP_0:
		return txscript.WitnessUnknownTy.String()
	}
	return class.String()
}
