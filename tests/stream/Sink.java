import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Date;
import java.util.Map;
import org.apache.kafka.connect.data.Field;
import org.apache.kafka.connect.data.Struct;
import org.apache.kafka.connect.json.JsonConverter;

/** Prints what a sink would be given. Its input has a key and a value on alternate lines; a tombstone's is empty. */
public class Sink {
    public static void main(String[] arguments) throws Exception {
        var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        boolean isKey = true;
        for (String line = input.readLine(); line != null; line = input.readLine(), isKey = !isKey) {
            var converter = new JsonConverter();
            converter.configure(Map.of(), isKey);
            byte[] data = line.isEmpty() ? null : line.getBytes(StandardCharsets.UTF_8);
            Struct record = (Struct) converter.toConnectData("topic", data).value();
            if (record == null) {
                System.out.println("tombstone");
                continue;
            }
            record.validate();
            for (Field field : record.schema().fields()) {
                Object value = record.get(field);
                String type = value == null ? "null" : value.getClass().getSimpleName();
                Object shown = value instanceof Date date ? date.toInstant() : value;
                System.out.println(field.name() + " " + type + " " + shown);
            }
        }
    }
}
