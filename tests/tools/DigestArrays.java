import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.util.Arrays;
import java.util.HexFormat;
import ucar.ma2.DataType;
import ucar.nc2.NetcdfFile;
import ucar.nc2.Variable;

/** Prints each variable's name, shape and the SHA-256 of its values as big-endian doubles. */
public class DigestArrays {
    public static void main(String[] arguments) throws Exception {
        try (NetcdfFile file = NetcdfFile.open(arguments[0])) {
            for (Variable variable : file.getVariables()) {
                double[] values = (double[]) variable.read().get1DJavaArray(DataType.DOUBLE);
                ByteBuffer bytes = ByteBuffer.allocate(Double.BYTES * values.length);
                bytes.asDoubleBuffer().put(values);
                byte[] digest = MessageDigest.getInstance("SHA-256").digest(bytes.array());
                String shape = Arrays.toString(variable.getShape());
                System.out.println(
                    String.join("\t", "array", variable.getFullName(), shape, HexFormat.of().formatHex(digest)));
            }
        }
    }
}
